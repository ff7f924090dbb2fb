"""Joins the models to what they describe: key chains, and each consumer of their keys."""
