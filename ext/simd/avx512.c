#ifdef __x86_64__
#define FF_NAME avx512
#define FF_BYTES 64
#define FF_TARGET "fma,avx512f,avx512dq,avx512bw,avx512vl"
#include "build_path.h"
#endif
