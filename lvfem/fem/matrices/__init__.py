"""The matrices of the forms: M, K, B and the stages that are made of them."""
