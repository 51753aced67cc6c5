"""The flags that several commands share. Start with `options`."""
