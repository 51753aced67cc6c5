"""The constants of `adaptive`. A pair is for a GOP with its OWN slots, and for GOPs with SHARED ones."""

# What an outcome is worth. A GOP that everyone gets whole is worth 1, and fairness scales these weights.
DEFAULT_FAIRNESS = 0.7
WORST_OWN, WORST_SHARED = 0.999, 0.15  # The worst receiver's layers, in place of the mean's.
WORST_BASE_OWN, WORST_BASE_SHARED = 0.1, 0.5  # Added if nobody misses the base layer.
BASE_AFTER_FREEZE = 5.0  # Added for the share that get the base, of those who missed the last GOP.
CROWD = 8  # Above this many receivers, the worst and the frozen count for less in proportion.
TIE_BREAK = 1e-7  # Any new packet beats none, and a lower layer a higher one.

# What a layer of a chained GOP is worth to one receiver, on the same scale.
CHAIN_BASE = 30.0  # Without it, the later GOPs are late or lost too.
UPPER_OF_FITTED = 20.0  # A factor on the upper layers while the bitrate gives way to repair.
CHAIN_SPARE_SLOTS = 3  # Kept in hand besides HURRIED_SHARE, since a miss costs more.
SMALL_PICTURE, SOUND = 15.0, 0.1  # The layer below the base: to one that gets no more, and to the others.

# A chain whose bitrate is fitted. Slots are in shares of those that pass in a GOP's duration.
PROMPT_ANSWER = 0.15  # With slower answers, every GOP is planned.
TOLERATED_LATENESS = 0.5  # Beyond this, the GOP is planned, and may be shed.
FEW_SLOTS = 0.25  # So many are spent however late it is.
UNSERVED_SLOTS = 0.5  # Times fairness, the most of a busy link for those who can use only some layers,
FEWEST_UNSERVED = 8  # but so many slots in a GOP that is too short for that.

# Rounds of repair. A small risk is the expected number of receivers that a round leaves short.
LAST_RISK = 0.06  # For each receiver, when no other round can follow.
MOST_RISK, IDLE_RISK, LATE_RISK = 3.0, 0.3, 0.5  # With time to spare, on an idle link, and past the deadline.
WEAK_RISK = 0.4  # For those who get only lower layers. They miss many polls, and their NACKs get lost.
MILD_BURSTINESS = 1.2  # Beyond this, the risks grow in proportion.
CUT_SHARE = 0.2  # Of these risks, for a new slide.
ROUND_SLOTS = 1.0  # What a round takes, besides the wait for answers.

# The forecast.
CARRIED_OWN, CARRIED_SHARED = 0.28, 0.5  # The share of a layer's needless repairs that serve the next.
HALVING_LAG = 12  # The slots between reports at which that share is halved.
CARRIED_VARIANCE = 0.7  # What each such packet adds to the variance.
TAIL_SCALE, MEAN_SCALE = 0.58, 0.52  # The logistic scale of one deviation: for a chance, and a shortfall.
TAIL_THINNING = 0.015  # Brings the logistic's tails nearer to the normal's.
INDEPENDENCE = 0.6  # Of decoding a prefix and decoding a longer one. At 0 one implies the other.
FORESIGHT_OWN = 1.03  # Slots go this much further in a plan that reports will mend.
CAUTION = 0.15  # With a report in every slot, a packet is chosen as if this share of the plan were gone,
PLAN_DOUBT, PACKET_DOUBT = 0.14, 0.48  # and deviations are this much wider, for plans and for packets.
WORTH_WHEN_IN_FLIGHT = 0.55  # What is left of a member's gain when it may have arrived already.

# Stale reports. A GOP is informed, from 0 to 1, by the share of its slots that a slow answer leaves.
COMMON_DELIVERY = 0.75  # Below this, it is also less informed by the cube of the median delivery.
WELL_INFORMED = 0.75  # Below this, a GOP that fits is sent and repaired as one block.
OVERDRAFT = 1.2  # It fits if it is at most this many times what the weakest receiver hears in its duration.
STALE_FAIRNESS = 4  # Fairness is raised to a power of up to 1 + this, as insurance can no longer ride along.

# The price of a GOP's usual number of shared slots.
IDLE_PRICE, BUSY_PRICE = 0.002, 0.22  # On an idle link, and once the next GOP has to wait.
PRICE_GROWTH = 3.0  # It rises by e to this power as the next GOP's slack is used up,
STEEPEST_DELAY = 1.5  # and stops rising at this many times the slack.
WORTHLESS = 1e-3  # A GOP whose best plan is worth less is not begun.

# Source packet or repair, and now or after a report.
SOURCE_BONUS = 1.4  # A source packet's gain counts this much more, since it can later ride in repairs.
CLEAR_ADVANTAGE = 0.025  # A plan that gains this much by another layer begins it before any repair.
TOLERATED_DOUBT = 0.2  # A repair waits for reports if more of its gain rests on unconfirmed losses,
HURRIED_SHARE = 0.3  # provided that this share of the planned repairs would still fit after them.
SAFE_DEVIATIONS, CHAIN_DEVIATIONS = 2.5, 3.2  # The margin of a last repair over the whole GOP.
LOSS_FOR_SKEW = 0.05  # It gets one packet more at this loss or above, and part of one below.
NEGLIGIBLE_GAIN = 0.01  # A receiver with a smaller share of a repair's gain does not limit its rider.

# Bounds on processor time.
AMPLE_SLOTS_A_PACKET = 1.8  # With this many idle slots, all source packets go out without a plan,
AMPLE_MARGIN = 3  # or with what the weakest needs, and this many times the root of their number.
PACKETS_A_DECISION = 32  # A decision covers one more slot for each so many packets of the GOP,
PLANNED_RUN, WHOLE_GOP_RUN = 1 / 4, 2 / 3  # and at most these shares of the repairs that are due.
FIRST_ROUNDS, LATER_ROUNDS = 6, 3  # Of improving a new plan, and a kept one.
STEP_SIZES = 5  # A round tries moving this many numbers of slots, besides 1.
MOST_SLOTS_A_PACKET, MOST_SLOTS_BESIDES = 12, 32  # A plan looks no further ahead.
