"""The worst distribution in the Wasserstein ball, at a given decision."""
