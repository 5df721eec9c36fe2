"""The stages of a map: plan, read, classify, measure and write."""
