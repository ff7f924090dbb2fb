"""The one place that knows both the models and the router.

Configuration trees become the router's dataclasses here, and its state becomes operational trees.
"""
