"""How an effect varies with some covariates: its best linear projection on them."""
