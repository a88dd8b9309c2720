/* Assertions that end the program, and ways to wait. */
#ifndef CHECKS_H
#define CHECKS_H

#include <vast.h>

/* Far more than anything takes, for a machine that is very busy. */
#define PATIENCE_MS 60000

#define CHECK(condition) check((condition) != 0, #condition, __FILE__, __LINE__)
#define OK(call) CHECK((call) == VAST_OK)
#define FAILS(call, error, words) CHECK((call) == (error) && strstr(vast_error_message(), words))
#define SAME(a, b) (strcmp(a, b) == 0)

void check(int holds, const char *condition, const char *file, int line);

VastClient *join_with(const char *ticket, VastPoint at, const VastConnectOptions *options);
VastClient *join(const char *ticket, const char *name, VastPoint at);
/* The next event but for handoffs, which must be of this kind. */
const VastEvent *expect(const VastClient *client, uint32_t kind);
int carries(const VastEvent *event, const char *text);
/* Waits for a request, and frees it. */
VastResult finish(VastRequest *request);
void flush(const VastClient *client);
uint32_t subscribe(const VastClient *client, const char *channel, VastArea area,
                   const VastSubscribeOptions *options);
uint32_t watch(const VastClient *client, VastArea area, const VastWatchOptions *options);
/* With a null `state`, the object keeps the one that it has. */
VastPut put_at(VastPoint at, const char *state);
void pause_ms(long count);

#endif
