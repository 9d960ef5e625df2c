/* librtlsdr 0.6 for tests: dongles that play the bytes in `state`, which a test reads and writes through ctypes. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef void (*transfer_fn)(const uint8_t *data, uint32_t size, void *context);

volatile struct {
    const uint8_t *bytes;
    int released; /* bytes that may be played by now; the stream waits for more */
    int played;
    int dongles, open_error, unplugged, opens, open_index, is_open;
    int frequency, rate, gain_mode, gain, agc, bias_tee, transfers, transfer_bytes;
    int streaming, cancelled;
} state;

uint32_t rtlsdr_get_device_count(void) { return state.dongles; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial)
{
    sprintf(serial, "%08u", 1 - index); /* so that a serial and an index cannot be confused unnoticed */
    return 0;
}

int rtlsdr_open(void **device, uint32_t index)
{
    if (state.open_error) return state.open_error;
    *device = (void *)&state;
    state.opens++, state.open_index = index, state.is_open = 1, state.unplugged = 0;
    return 0;
}

int rtlsdr_close(void *device)
{
    while (state.streaming) usleep(1000);
    return state.is_open = 0;
}

int rtlsdr_get_tuner_gains(void *device, int *gains)
{
    static const int steps[] = {0, 90, 197, 254, 402, 496};
    if (gains) memcpy(gains, steps, sizeof steps);
    return sizeof steps / sizeof *steps;
}

int rtlsdr_read_async(void *device, transfer_fn callback, void *context, uint32_t transfers, uint32_t size)
{
    usleep(5000); /* the real one also ignores a cancel that comes while it sets up */
    state.transfers = transfers, state.transfer_bytes = size, state.cancelled = 0, state.streaming = 1;
    while (!state.cancelled && !state.unplugged) {
        if (state.released - state.played < (int)size) {
            usleep(500);
            continue;
        }
        callback(state.bytes + state.played, size, context);
        state.played += size;
    }
    return state.streaming = 0;
}

int rtlsdr_cancel_async(void *device) { return state.streaming ? state.cancelled = 1, 0 : -2; }

static int set(void *device, volatile int *setting, int value)
{
    if (!device || state.unplugged) return -1;
    *setting = value;
    return 0;
}

int rtlsdr_set_center_freq(void *device, uint32_t hz) { return set(device, &state.frequency, hz); }
int rtlsdr_set_sample_rate(void *device, uint32_t hz) { return set(device, &state.rate, hz); }
int rtlsdr_set_tuner_gain_mode(void *device, int manual) { return set(device, &state.gain_mode, manual); }
int rtlsdr_set_tuner_gain(void *device, int gain) { return set(device, &state.gain, gain); }
int rtlsdr_set_agc_mode(void *device, int on) { return set(device, &state.agc, on); }
int rtlsdr_set_bias_tee(void *device, int on) { return set(device, &state.bias_tee, on); }
uint32_t rtlsdr_get_sample_rate(void *device) { return state.rate; }
int rtlsdr_reset_buffer(void *device) { return 0; }

/* pyrtlsdr binds these as it loads. The reader never calls them. */
#define UNUSED(name) int rtlsdr_##name(void) { return -1; }
UNUSED(get_device_name) UNUSED(get_index_by_serial) UNUSED(get_center_freq) UNUSED(set_freq_correction)
UNUSED(get_freq_correction) UNUSED(get_tuner_type) UNUSED(get_tuner_gain) UNUSED(set_direct_sampling)
UNUSED(read_sync) UNUSED(wait_async) UNUSED(set_xtal_freq) UNUSED(get_xtal_freq) UNUSED(set_testmode)
