"""The gateware, in Amaranth. `commands` holds what `countfree` exports of it."""
