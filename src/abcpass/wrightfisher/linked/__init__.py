"""Linked loci."""
