/* Tries every call of the library against the cluster that its argument, a ticket, names. */
#include <stdio.h>

#include "api.h"

int main(int argc, char **argv) {
    CHECK(argc == 2);
    test_misuse(argv[1]);
    test_messages(argv[1]);
    test_objects(argv[1]);
    test_rotations(argv[1]);
    OK(vast_shutdown(PATIENCE_MS));
    puts("all passed");
    return 0;
}
