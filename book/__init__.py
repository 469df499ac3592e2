"""The site: `make book`."""
