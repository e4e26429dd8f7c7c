"""The stages of `simulated_radio` that no stock block provides."""
