#include <complex.h>
#include <math.h>

#include "check.h"
#include "kernels/fft.h"

enum { BITS = 6, SIZE = 1 << BITS };

/* The passes have no SIMD twin, so they are held against the transform's definition. */
int main(void)
{
    float real[SIZE], imaginary[SIZE], cosines[SIZE], sines[SIZE];
    double complex samples[SIZE];
    for (int k = 0; k < SIZE; k++) samples[k] = (real[k] = random_in(-100, 100)) + I * (imaginary[k] = random_in(-100, 100));
    for (int span = SIZE / 2; span; span /= 2) {
        for (int k = 0; k < span; k++) cosines[k] = cos(M_PI * k / span), sines[k] = -sin(M_PI * k / span);
        butterflies(real, imaginary, cosines, sines, SIZE, span);
    }
    for (int place = 0; place < SIZE; place++) {
        int bin = 0;
        double complex sum = 0;
        for (int bit = 0; bit < BITS; bit++) bin = bin << 1 | (place >> bit & 1);
        for (int k = 0; k < SIZE; k++) sum += samples[k] * cexp(-2 * I * M_PI * bin * k / SIZE);
        CHECK(cabs(sum - real[place] - I * imaginary[place]) < 0.01);
    }
    return 0;
}
