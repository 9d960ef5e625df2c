/* As much of libusb 1.0 as librtlsdr, libhackrf and libuhd call. It touches no USB: every request goes over a socket
 * to usb.py, which plays the devices. */
#define _GNU_SOURCE
#include <libusb-1.0/libusb.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum { OPEN, CLAIM, RELEASE, CONTROL, SUBMIT, CANCEL };
enum { PORTS = 4 };

/* Either way, `carried` bytes of data follow it. */
struct message {
    uint64_t transfer;
    int32_t op, port, result, length, carried;
    uint8_t type, request, endpoint, unused;
    uint16_t value, index;
    uint32_t padding;
};

struct libusb_device {
    libusb_context *context;
    int port;
};

struct libusb_device_handle {
    libusb_device *device;
};

struct libusb_context {
    int calls, transfers, wake; /* a call waits for its answer; a transfer is answered whenever it is done */
    pthread_mutex_t calling, submitting, handling;
    libusb_device devices[PORTS];
};

static int connect_to_bus(void)
{
    static const struct sockaddr_un address = {AF_UNIX, "\0fake-usb"};
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (connect(fd, (const void *)&address, sizeof address.sun_family + sizeof "fake-usb")) abort();
    return fd;
}

static void put(int fd, const struct message *message, const void *data)
{
    struct iovec parts[] = {{(void *)message, sizeof *message}, {(void *)data, message->carried}};
    sendmsg(fd, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2}, MSG_NOSIGNAL);
}

static void get(int fd, void *data, size_t size)
{
    if (size && recv(fd, data, size, MSG_WAITALL) != (ssize_t)size) _exit(70);
}

static int call(libusb_device *device, struct message message, void *data)
{
    libusb_context *context = device->context;
    message.port = device->port;
    pthread_mutex_lock(&context->calling);
    put(context->calls, &message, data);
    get(context->calls, &message, sizeof message);
    get(context->calls, data, message.carried);
    pthread_mutex_unlock(&context->calling);
    return message.result;
}

static int control(libusb_device *device, uint8_t type, uint8_t request, uint16_t value, uint16_t index, void *data,
                   int length)
{
    struct message message = {.op = CONTROL, .type = type, .request = request, .value = value, .index = index};
    message.length = length, message.carried = type & LIBUSB_ENDPOINT_IN ? 0 : length;
    return call(device, message, data);
}

static int describe(libusb_device *device, int kind, int index, void *data, int length)
{
    return control(device, LIBUSB_ENDPOINT_IN, LIBUSB_REQUEST_GET_DESCRIPTOR, kind << 8 | index, 0, data, length);
}

static int post(struct libusb_transfer *transfer, int op)
{
    libusb_device *device = transfer->dev_handle->device;
    struct message message = {(uintptr_t)transfer, op, device->port, .length = transfer->length};
    message.endpoint = transfer->endpoint;
    message.carried = op == SUBMIT && !(transfer->endpoint & LIBUSB_ENDPOINT_IN) ? transfer->length : 0;
    pthread_mutex_lock(&device->context->submitting);
    put(device->context->transfers, &message, transfer->buffer);
    pthread_mutex_unlock(&device->context->submitting);
    return 0;
}

/* A byte before each transfer tells whether it is in flight. */
#define IN_FLIGHT(transfer) (((volatile char *)(transfer))[-16])

struct libusb_transfer *libusb_alloc_transfer(int iso_packets)
{
    return (void *)((char *)calloc(1, 16 + sizeof(struct libusb_transfer)) + 16);
}

void libusb_free_transfer(struct libusb_transfer *transfer)
{
    if (transfer && !IN_FLIGHT(transfer)) free((char *)transfer - 16);
}

int libusb_submit_transfer(struct libusb_transfer *transfer)
{
    IN_FLIGHT(transfer) = 1;
    return post(transfer, SUBMIT);
}

int libusb_cancel_transfer(struct libusb_transfer *transfer)
{
    return IN_FLIGHT(transfer) ? post(transfer, CANCEL) : LIBUSB_ERROR_NOT_FOUND;
}

int libusb_handle_events_timeout_completed(libusb_context *context, struct timeval *wait, int *completed)
{
    struct pollfd ready[] = {{context->transfers, POLLIN}, {context->wake, POLLIN}};
    struct message message;
    eventfd_t wakes;
    if (!(completed && *completed)) poll(ready, 2, wait->tv_sec * 1000 + wait->tv_usec / 1000);
    if (ready[1].revents) eventfd_read(context->wake, &wakes);
    pthread_mutex_lock(&context->handling);
    while (poll(ready, 1, 0) > 0) {
        get(context->transfers, &message, sizeof message);
        struct libusb_transfer *transfer = (void *)(uintptr_t)message.transfer;
        get(context->transfers, transfer->buffer, message.carried);
        transfer->status = message.result, transfer->actual_length = message.length;
        IN_FLIGHT(transfer) = 0;
        transfer->callback(transfer);
    }
    pthread_mutex_unlock(&context->handling);
    return 0;
}

int libusb_handle_events_timeout(libusb_context *context, struct timeval *wait)
{
    return libusb_handle_events_timeout_completed(context, wait, NULL);
}

void libusb_interrupt_event_handler(libusb_context *context) { eventfd_write(context->wake, 1); }

int libusb_init(libusb_context **result)
{
    libusb_context *context = *result = calloc(1, sizeof *context);
    context->calls = connect_to_bus(), context->transfers = connect_to_bus();
    context->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    for (int port = 0; port < PORTS; port++) context->devices[port] = (libusb_device){context, port};
    return 0;
}

void libusb_exit(libusb_context *context)
{
    close(context->calls), close(context->transfers), close(context->wake);
    free(context);
}

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *descriptor)
{
    const int result = describe(device, LIBUSB_DT_DEVICE, 0, descriptor, sizeof *descriptor);
    return result < 0 ? result : 0;
}

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list)
{
    struct libusb_device_descriptor descriptor;
    ssize_t count = 0;
    *list = calloc(PORTS + 1, sizeof **list);
    for (libusb_device *device = context->devices; device < context->devices + PORTS; device++)
        if (!libusb_get_device_descriptor(device, &descriptor)) (*list)[count++] = device;
    return count;
}

void libusb_free_device_list(libusb_device **list, int unref) { free(list); }

int libusb_open(libusb_device *device, libusb_device_handle **handle)
{
    const int result = call(device, (struct message){.op = OPEN}, NULL);
    if (!result) (*handle = malloc(sizeof **handle))->device = device;
    return result;
}

void libusb_close(libusb_device_handle *handle) { free(handle); }
libusb_device *libusb_get_device(libusb_device_handle *handle) { return handle->device; }

int libusb_claim_interface(libusb_device_handle *handle, int interface)
{
    return call(handle->device, (struct message){.op = CLAIM}, NULL);
}

int libusb_release_interface(libusb_device_handle *handle, int interface)
{
    return call(handle->device, (struct message){.op = RELEASE}, NULL);
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t value, uint16_t index,
                            unsigned char *data, uint16_t length, unsigned timeout)
{
    return control(handle->device, type, request, value, index, data, length);
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index, unsigned char *data, int length)
{
    const int result = describe(handle->device, LIBUSB_DT_STRING, index, data, length - 1);
    if (result >= 0) data[result] = 0;
    return result;
}

int libusb_get_configuration(libusb_device_handle *handle, int *configuration) { return *configuration = 1, 0; }

int libusb_get_active_config_descriptor(libusb_device *device, struct libusb_config_descriptor **result)
{
    static struct libusb_config_descriptor descriptor = {.bNumInterfaces = 1};
    return *result = &descriptor, 0;
}

const char *libusb_error_name(int code) { return "USB error"; }
const char *libusb_strerror(int code) { return "USB error"; }

/* These need only exist, and give a null, a zero or an error. */
#define STUB(name, result) long stub_##name(void) __asm__("libusb_" #name); long stub_##name(void) { return result; }
STUB(attach_kernel_driver, 0) STUB(detach_kernel_driver, 0) STUB(kernel_driver_active, 0) STUB(clear_halt, 0)
STUB(dev_mem_alloc, 0) STUB(dev_mem_free, 0) STUB(free_config_descriptor, 0) STUB(open_device_with_vid_pid, 0)
STUB(reset_device, 0) STUB(set_configuration, 0) STUB(set_option, 0) STUB(unref_device, 0)
STUB(bulk_transfer, LIBUSB_ERROR_TIMEOUT)
