"""One package a paper. Each has a `PAPER`, whose studies run through the product's own loop."""
