"""Which pixels of a micrograph are material, which are particles, and what profiles they form."""
