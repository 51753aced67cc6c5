"""From packets to checked layers. `packets` recovers one GOP; start with `assembly`, which releases it."""
