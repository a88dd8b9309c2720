// Subscriptions and watches, from the game's options to their handles.

import { checkName } from "../checks.js";
import type { Session } from "../engine/session.js";
import { VastError } from "../error.js";
import { type Area, checkDistance, checkShape, type Shape } from "../geometry.js";
import type { Standing, SubscribeOptions, WatchOptions } from "../options.js";
import { checkRight, checkTether } from "../rights.js";
import type { Up } from "../wire/messages.js";

interface Ids {
  request: number;
  id: number;
}

async function establish(
  session: Session,
  first: Area,
  set: (ids: Ids, place: { area: Shape; follow: boolean }) => Up,
  removal: "Unsubscribe" | "Unwatch",
  { margin, enforced }: { margin?: number; enforced?: string | undefined } = {},
): Promise<Standing> {
  const entry = session.interest.newEntry(enforced);
  const { id } = entry;
  let cancelled: Promise<void> | undefined;
  const setArea = (area: Area): Promise<void> =>
    session.request((settled) => {
      if (cancelled) throw new VastError("notFound", "it has been cancelled");
      const shape = checkShape(area, session.limits.polygonVerticesMax);
      const place = { area: shape, follow: area.follow ?? false };
      checkTether(session.welcome, shape, place.follow, margin);
      if (enforced) session.checkEnforceable(enforced);
      session.interest.change(entry, (request) => set({ request, id }, place), false, settled);
    });
  const cancel = (): Promise<void> =>
    (cancelled ??= session.request((settled) => {
      session.interest.change(entry, (request) => ({ type: removal, request, id }), true, settled);
    }));
  const handle = { setArea, cancel };
  if (removal === "Unwatch") entry.watch = handle;
  await setArea(first);
  return handle;
}

export async function subscribe(
  session: Session,
  channel: string,
  area: Area,
  { echo = false }: SubscribeOptions,
): Promise<Standing> {
  const rest = { channel: checkName("channel", channel), echo };
  checkRight(session.welcome, "subscribe", channel);
  return establish(
    session,
    area,
    (ids, place) => ({ type: "Subscribe", ...ids, spec: { ...place, ...rest } }),
    "Unsubscribe",
  );
}

export async function watch(
  session: Session,
  area: Area,
  { types = [], leaveMargin = 0, falloff, echo = false, serversOnly = false }: WatchOptions,
): Promise<Standing> {
  const rest = {
    kinds: types.map((type) => checkName("type", type)),
    leaveMargin: checkDistance("leaveMargin", leaveMargin),
    falloff: falloff && {
      rFull: checkDistance("fullRadius", falloff.fullRadius),
      rMin: checkDistance("minRadius", falloff.minRadius),
      maxSleep: checkDistance("sleepMaxMs", falloff.sleepMaxMs),
    },
    echo,
  };
  const isForServers = serversOnly || undefined;
  return establish(
    session,
    area,
    (ids, place) => ({ type: "Watch", ...ids, spec: { ...place, ...rest }, isForServers }),
    "Unwatch",
    { margin: leaveMargin, enforced: isForServers && "a watch of servers' objects" },
  );
}
