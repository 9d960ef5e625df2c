/* The large system headers. setup.py compiles them once, which halves the compiler's work on a small module. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__ARM_NEON)
#include <arm_neon.h>
#endif

/* setup.py puts this before the generated functions whose speed does not matter. */
#if defined(__GNUC__) && !defined(__clang__)
#define PYTHON_GLUE __attribute__((optimize("O0")))
#else
#define PYTHON_GLUE
#endif
