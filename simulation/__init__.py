"""A seeded simulator of claims, which knows their true cost."""
