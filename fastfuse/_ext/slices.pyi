from fastfuse.numerics.arrays import Floats, Ints

DEGREE: int

def summarise(pieces: Floats, piece: Ints, spans: Floats) -> Floats: ...
