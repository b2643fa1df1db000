"""Inference of ne and selection from allele counts over time."""
