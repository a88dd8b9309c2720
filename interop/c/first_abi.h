/* Include it after the library's declarations, of any version. */
#ifndef FIRST_ABI_H
#define FIRST_ABI_H

VastResult first_abi_put(const VastClient *client, const char *object, double x);
/* Where the event's object is. */
double first_abi_x(const VastEvent *event);

#endif
