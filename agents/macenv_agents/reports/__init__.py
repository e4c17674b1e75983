"""Tables and figures, from plain numbers and text. Each kind of result lays out its own."""
