#include "path.h"

extern const ff_path ff_path_avx512, ff_path_avx2, ff_path_portable;

const ff_path *ff_runnable_path(int index)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") && index-- == 0)
        return &ff_path_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && index-- == 0)
        return &ff_path_avx2;
#endif
    return index == 0 ? &ff_path_portable : NULL;
}
