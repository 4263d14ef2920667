"""These commands overrule a verdict, a report or a suspension."""
