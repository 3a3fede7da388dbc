/* Stands in for the TMG master's library, with the documented structures. One device is on port 0. */
#include <stdint.h>
#include <string.h>

#pragma pack(push, 1)
typedef struct { char name[8], product_code[16], view_name[100]; } Identification;
typedef struct { char version[13]; uint8_t firmware[3], stack[3]; } MasterInfo;
typedef struct {
    uint8_t mode_details, target_mode, revision, data_storage, sync, function_id[2], inspection;
    uint8_t vendor_id[2], device_id[3], serial[16], input_length, output_length;
} Configuration;
typedef struct { char com[10]; uint8_t page[16], mode, status, rate; } InfoEx;
typedef struct { uint8_t data[256]; uint16_t index; uint8_t subindex, length, error, additional; } Parameter;
typedef struct { uint16_t number, port, code; uint8_t instance, mode, type, pd_valid, local; } Event;
typedef struct { uint32_t cycles, retries, aborts; } Counters;
typedef struct {
    uint32_t power_down_1, recover_1, do_wakeup, wakeup_wait, flags, bit_rate, start_length;
    uint32_t min_wait, wait_return, return_length, power_down_2;
    uint8_t start_pattern[16], return_pattern[32];
} Transparent;
#pragma pack(pop)

_Static_assert(sizeof(Identification) == 124 && sizeof(MasterInfo) == 19, "sizes");
_Static_assert(sizeof(Configuration) == 31 && sizeof(InfoEx) == 29 && sizeof(Parameter) == 262, "sizes");
_Static_assert(sizeof(Event) == 11 && sizeof(Counters) == 12 && sizeof(Transparent) == 92, "sizes");

enum { HANDLE = 70000 };
#define ON_PORT_0 if (unplugged) return -5; if (h != HANDLE) return -7; if (port) return -10

/* The tests look at these, and set the first three. */
int32_t masters = 1, unplugged, has_transparent_mode = 1, open_handles, last_command;
Configuration configuration;
Transparent transparent;
static Parameter stored;
static int events_read;

int32_t IOL_GetUSBDevices(Identification *found, int32_t capacity) {
    for (int i = 0; i < masters && i < capacity; i++) strcpy(found[i].name, i ? "COM9" : "COM7");
    return masters;
}
int32_t IOL_Create(const char *name) { return strcmp(name, "COM7") ? -2 : (open_handles++, HANDLE); }
int32_t IOL_Destroy(int32_t h) { return h == HANDLE ? (open_handles--, 0) : -7; }
int32_t IOL_GetMasterInfo(int32_t h, MasterInfo *info) {
    *info = (MasterInfo){"V2.3.1", {2, 4, 6}, {1, 1, 3}};
    return 0;
}
int32_t IOL_SetPortConfig(int32_t h, uint32_t port, Configuration *wanted) {
    ON_PORT_0;
    configuration = *wanted;
    return 0;
}
int32_t IOL_GetSensorStatus(int32_t h, uint32_t port, uint32_t *status) {
    ON_PORT_0;
    int wrong = configuration.inspection && memcmp(configuration.vendor_id, "\x01\x36", 2);
    *status = 0x80 | (configuration.target_mode != 12 ? 0 : wrong ? 0x10 : 0x09);
    return 0;
}
int32_t IOL_GetModeEx(int32_t h, uint32_t port, InfoEx *info, int32_t status_only) {
    ON_PORT_0;
    memcpy(info->page, "\x00\x17\x17\x21\x11\x50\x00\x01\x36\x00\x02\xD2\0\0\0", 16);
    return 0;
}
int32_t IOL_SetCommand(int32_t h, uint32_t port, uint32_t command) {
    ON_PORT_0;
    last_command = command;
    return 0;
}
int32_t IOL_ReadReq(int32_t h, uint32_t port, Parameter *p) {
    ON_PORT_0;
    if (p->index == 0) return 2;
    if (p->index == stored.index && p->subindex == stored.subindex) return *p = stored, 0;
    p->error = 0x80, p->additional = 0x11;
    return p->index == 0xFF ? 0 : 101; /* Either may come with a refusal. */
}
int32_t IOL_WriteReq(int32_t h, uint32_t port, Parameter *p) {
    ON_PORT_0;
    stored = *p;
    return 0;
}
int32_t IOL_ReadInputs(int32_t h, uint32_t port, uint8_t *data, uint32_t *length, uint32_t *status) {
    ON_PORT_0;
    if (*length < 2) return -10;
    data[0] = 0xAB, data[1] = 0xCD, *length = 2, *status = 0x89;
    return 0;
}
int32_t IOL_ReadEvent(int32_t h, Event *event, uint32_t *status) {
    static const Event queue[] = {
        {1, 0, 0x8CA0, 4, 0xC0, 0x30, 1, 0}, {2, 1, 0x4210, 4, 0xC0, 0x20, 1, 0}, {3, 0, 16, 2, 0xC0, 0x30, 0, 1}};
    return events_read < 3 ? (*event = queue[events_read++], 0) : -8;
}
int32_t IOL_GetStatisticCounter(int32_t h, uint32_t port, Counters *counters, int32_t reset) {
    ON_PORT_0;
    *counters = (Counters){100000, 3, reset};
    return 0;
}
int32_t IOL_SetTransparentModeExt(int32_t h, uint32_t port, Transparent *wanted) {
    ON_PORT_0;
    if (!has_transparent_mode) return 2;
    transparent = *wanted;
    open_handles--;
    return 0;
}
