/* One pass of a radix-2 transform, decimated in frequency. */
#ifndef GEN2_FFT_KERNELS_H
#define GEN2_FFT_KERNELS_H

/* `width` is a constant at each call, which lets the compiler vectorise the loop for any processor. */
static inline __attribute__((always_inline)) void some_butterflies(float *restrict real, float *restrict imaginary,
        float *restrict far_real, float *restrict far_imaginary, const float *cosines, const float *sines, int width)
{
    for (int k = 0; k < width; k++) {
        const float i = real[k] - far_real[k], q = imaginary[k] - far_imaginary[k];
        real[k] += far_real[k], imaginary[k] += far_imaginary[k];
        far_real[k] = i * cosines[k] - q * sines[k], far_imaginary[k] = i * sines[k] + q * cosines[k];
    }
}

/* Joins each value with the one `span` further on. There are `span` cosines and sines. */
static inline void butterflies(float *real, float *imaginary, const float *cosines, const float *sines, int size, int span)
{
    for (float *end = real + size; real < end; real += 2 * span, imaginary += 2 * span) {
        if (span == 1) some_butterflies(real, imaginary, real + 1, imaginary + 1, cosines, sines, 1);
        if (span == 2) some_butterflies(real, imaginary, real + 2, imaginary + 2, cosines, sines, 2);
        for (int k = 0; k + 4 <= span; k += 4)
            some_butterflies(real + k, imaginary + k, real + span + k, imaginary + span + k, cosines + k, sines + k, 4);
    }
}

#endif
