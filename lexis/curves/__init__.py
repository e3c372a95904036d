"""Non-parametric estimators: survival curves, life tables and their tests."""
