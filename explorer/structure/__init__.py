"""What a material is: layers, their hull, the hopping algebra, disorder, supercells and clusters."""
