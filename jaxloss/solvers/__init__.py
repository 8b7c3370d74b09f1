"""Pure `init` and `step` functions, and the one batch runner that drives them."""
