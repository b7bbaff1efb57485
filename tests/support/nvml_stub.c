/* Stands in for libnvidia-ml.so.1. The cards are in the file that NVML_STUB_STATE names, so they
 * outlive the process, and a test can read and change them. gpu_nodes.py has the same layout. */

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { SUCCESS = 0, UNINITIALIZED = 1, INVALID_ARGUMENT = 2, DRIVER_NOT_LOADED = 9 };
enum { MOST_CARDS = 16 };

struct card {
    unsigned serial;
    unsigned demand, limit, default_limit, lowest, highest, bmc_limit; /* milliwatts */
    unsigned error, power_error, write_error; /* of every call, of reading power, of writing */
    unsigned ignores_writes, step, writes;    /* a limit is rounded down to a multiple of step */
};

struct node {
    unsigned driver_error, driver_loads, count;
    struct card cards[MOST_CARDS];
};

static struct node node;
static unsigned session; /* the load of the driver that was initialised, or 0 */

static int open_state(int flags) {
    const char *path = getenv("NVML_STUB_STATE");
    return path ? open(path, flags) : -1;
}

static int load(void) {
    int file = open_state(O_RDONLY);
    if (file < 0) return DRIVER_NOT_LOADED;
    ssize_t size = read(file, &node, sizeof node);
    close(file);
    return size > 0 ? (int)node.driver_error : DRIVER_NOT_LOADED;
}

/* Only one field is written, so that what the test changes meanwhile is kept. */
static void store(unsigned *field, unsigned value) {
    int file = open_state(O_WRONLY);
    if (pwrite(file, &value, sizeof value, (char *)field - (char *)&node) < 0) abort();
    close(file);
}

static int check_session(void) {
    int error = load();
    if (error) return error;
    return session == node.driver_loads ? SUCCESS : UNINITIALIZED;
}

static int check(const struct card *card) {
    int error = check_session();
    return error ? error : (int)card->error;
}

static unsigned least(unsigned a, unsigned b) { return a < b ? a : b; }

static unsigned enforced(const struct card *card) {
    return card->bmc_limit ? least(card->bmc_limit, card->limit) : card->limit;
}

int nvmlInitWithFlags(unsigned flags) {
    (void)flags;
    int error = load();
    if (!error) session = node.driver_loads;
    return error;
}

int nvmlShutdown(void) {
    session = 0;
    return SUCCESS;
}

int nvmlDeviceGetCount_v2(unsigned *count) {
    int error = check_session();
    *count = node.count;
    return error;
}

int nvmlDeviceGetHandleByIndex_v2(unsigned index, struct card **card) {
    if (index >= node.count) return INVALID_ARGUMENT;
    *card = &node.cards[index];
    return check(*card);
}

int nvmlDeviceGetUUID(struct card *card, char *uuid, unsigned length) {
    int error = check(card);
    snprintf(uuid, length, "GPU-%08x-0000-0000-0000-000000000000", card->serial);
    return error;
}

int nvmlDeviceGetPowerUsage(struct card *card, unsigned *power) {
    int error = check(card);
    *power = least(card->demand, enforced(card));
    return error ? error : (int)card->power_error;
}

int nvmlDeviceGetPowerManagementLimit(struct card *card, unsigned *limit) {
    int error = check(card);
    *limit = card->limit;
    return error;
}

int nvmlDeviceGetPowerManagementDefaultLimit(struct card *card, unsigned *limit) {
    int error = check(card);
    *limit = card->default_limit;
    return error;
}

int nvmlDeviceGetEnforcedPowerLimit(struct card *card, unsigned *limit) {
    int error = check(card);
    *limit = enforced(card);
    return error;
}

int nvmlDeviceGetPowerManagementLimitConstraints(struct card *card, unsigned *low, unsigned *high) {
    int error = check(card);
    *low = card->lowest;
    *high = card->highest;
    return error;
}

int nvmlDeviceSetPowerManagementLimit(struct card *card, unsigned limit) {
    int error = check(card);
    if (error) return error;
    store(&card->writes, card->writes + 1);
    if (card->write_error) return (int)card->write_error;
    if (limit < card->lowest || limit > card->highest) return INVALID_ARGUMENT;
    if (!card->ignores_writes) store(&card->limit, limit - limit % card->step);
    return SUCCESS;
}
