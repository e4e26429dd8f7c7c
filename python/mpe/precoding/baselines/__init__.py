"""The precoders that `mpe` is compared with."""
