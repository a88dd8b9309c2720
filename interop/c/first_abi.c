/* A part of a game that was compiled with the declarations of ABI version 1, not with vast.h. */
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include "abi/1.txt"
#include "first_abi.h"

VastResult first_abi_put(const VastClient *client, const char *object, double x) {
    /* On the heap, where valgrind sees a read past its end. */
    VastPut *put = calloc(1, sizeof *put);
    if (!put) abort();
    put->size = sizeof *put;
    put->position.x = x;
    VastResult result = vast_put(client, object, put, NULL);
    free(put);
    return result;
}

double first_abi_x(const VastEvent *event) {
    return event->object->position.x;
}
