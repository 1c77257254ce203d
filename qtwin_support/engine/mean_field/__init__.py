"""Master equations in which a coefficient follows the state, as under spin exchange."""
