"""Many products, each with a price and a stock of its own. docs/shelves.md has the mathematics."""
