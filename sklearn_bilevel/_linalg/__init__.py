"""This layer is linear algebra, and knows nothing of the bilevel problem."""
