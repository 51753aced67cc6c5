"""The paper's figures. Start with `points`, which they need; `figures` draws them."""
