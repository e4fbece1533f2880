"""Readers of the user's own data: arrays, .npz files, image folders and LEAF's JSON."""
