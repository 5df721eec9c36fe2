"""The limits by which `auto` judges pixels, seeds and scars, each with its reason.

Odds are natural log-odds from the fitted model, after the allowance for the time between dates.
"""

# What the model is asked about. Elsewhere there is no char, and no time is spent.
LEAST_CHANGE = 0.03  # a smaller fall in the index is noise
GREENEST = 0.45  # above this NBR, a single date shows leaves
BRIGHTEST_NIR = 0.32  # ash on pale soil stays below it

# What the odds mean for one pixel.
SEED_ODDS = 1.5
SEED_CHANGE = 0.1  # the USGS limit between unchanged and low severity
JOIN_ODDS = 1.0  # it joins a scar that a scar touches, whatever the index says
FAINT_ODDS = -0.5  # without 2.2 µm, lost green must also have darkened about as a burn does
DOUBT_ODDS = -1.0  # from here to a seed, it resembles char but could be soil or bare branches
OPEN_ODDS = -5.0  # below this, the change is of another kind, and growth stays out
OPEN_ODDS_ONE_DATE = -3.5

# Time. Ploughing and leaf fall take weeks, so each doubling of the gap makes them likelier.
USUAL_GAP_DAYS = 16
ODDS_PER_DOUBLING = 0.45
MOST_GAP_ALLOWANCE = 1.2  # reached after 100 days
UNKNOWN_GAP_DAYS = 32
ONE_DATE_ALLOWANCE = 1.0  # with no earlier date, dark ground may always have been dark
LONG_GAP_DAYS = 150  # a season's wind and rain strip the char from open ground
SAME_SEASON_DAYS = 40  # this close to an anniversary, the leaves should be as they were

BRIGHTEST_CHAR = 0.22  # at 2.2 µm on one date: brighter ground may be black soil, and cannot seed

# Where the earlier date tells little, the later one speaks alone.
SHADOW_NIR = 0.11  # sunlit plants are brighter
PLAIN_NBR, PLAIN_NIR = 0.15, 0.2  # char that needs no earlier date lies below both
SPARSE_CHANGE = 0.2  # thin cover has no more NBR to lose
DARKER = 0.9  # but its near infrared still falls, to this share or less
NEW_CHAR_ODDS = 2.5  # sparse ground must have gained this much, or it is an older scar

# Scars with no plain char: a light fire that came suddenly, or an old one.
SUDDEN_DAYS, SUDDEN_ODDS = 20, 0.25  # one revisit of Landsat is too short for leaves to fall
RECENT_DAYS, RECENT_ODDS = 40, 0.75  # two are nearly long enough, so it takes more
WEATHERED_CHANGE = 0.12  # sparse shrubland has little NBR to lose
NO_CHAR_HA = 20.0
MOST_ALIKE = 0.25  # of the ground around, the share that may have changed alike
LEAST_FILL = 0.4  # of the cells that a scar touches; scattered fields and clear-cuts fill less

# A group of seeds.
SEED_HA = 0.5
SEED_PIXELS = 4  # fewer can be one misregistered edge
SURROUNDINGS_METRES = 960  # the side of a cell; a group's surroundings are three cells wide
USUAL_DOUBT = 0.1  # the share of any landscape that can resemble char without a common cause
EVEN_ODDS = 1.55  # the mean odds at which a lone group of USUAL_GROUP_HA is as likely fire as not
USUAL_GROUP_HA = 10.0
ODDS_PER_TENFOLD = 0.6  # fields and roofs are small, so size speaks for fire
MOST_FOR_SIZE = 0.8  # but woods and plains are large too
ODDS_PER_DOUBT = 1.15  # taken off when doubtful ground around it is as common as plain char
BESIDE_KNOWN_ODDS = 1.0  # the least margin of a group that adjoins a scar from earlier looks
STEEPNESS = 2.5  # from a margin of odds to a confidence: one unit gives 92%

# Growth. Each unit of odds moves a pixel's threshold by this share of the index's range.
LEAN_PER_ODDS = 0.025
LEAN_ODDS = -4.0, -2.5, 1.0  # the least that counts, those that move nothing, and the most

# A grown scar.
LEAST_SEED_SHARE = 0.08  # of its area; with less, the growth has run into some other change
LEAST_PLAIN_SHARE = 0.25  # the same for all its plain char, in accepted seeds or not
FULL_PLAIN_SHARE = 0.5  # from here, a scar is as sure as its seeds
NO_CHAR_PERCENT = 50, 70  # the confidence of a scar without char, from no seeds to all seeds
ONE_DATE_PERCENT = 90  # the most, when nothing shows that the char is new
SURE_PERCENT = 75  # a scar below this confidence may be false
DOUBTFUL_SHARE = 0.1  # of the mapped area, past which the total may overstate
UNBURNED_CHANGE = 0.12  # a background that changed more, with no ground beyond it, is burned too
SEVERE_CHANGE = 0.35  # more dNBR than a dry year brings: such an old scar needs no background

# Mines.
MOST_BARE = 0.65  # of the ground around rock; with more, it is a desert or a city
SPOIL_HA = 10.0
MOST_BARE_AROUND_SPOIL = 0.08  # with more thin cover around it, bare earth is likelier a field
