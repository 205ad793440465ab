#ifdef __x86_64__
#define FF_NAME avx2
#define FF_BYTES 32
#define FF_TARGET "avx2,fma"
#include "build_path.h"
#endif
