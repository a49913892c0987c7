"""Public names that live in the sister packages. `lazy_loader` reaches only modules of this one."""
