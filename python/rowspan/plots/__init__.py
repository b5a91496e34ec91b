"""The pictures of `.plot()` and of `--plot`. Each draws on matplotlib axes, and returns them."""
