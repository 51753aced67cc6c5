"""Who is listening. Start with `membership`; `admission` lets receivers in."""
