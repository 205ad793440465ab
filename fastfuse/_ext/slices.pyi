from fastfuse.model.checks import Floats, Ints

DEGREE: int

def summarise(pieces: Floats, piece: Ints, spans: Floats) -> Floats: ...
