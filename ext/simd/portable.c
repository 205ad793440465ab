/* 128-bit vectors, which the compiler maps to SSE2, NEON or plain scalars. */
#define FF_NAME portable
#define FF_BYTES 16
#include "build_path.h"
