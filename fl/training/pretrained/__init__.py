"""A frozen, pretrained backbone under the model that is trained."""
