"""The limits by which `auto` maps a burn, each with its reason. All else about it is fitted.

Odds are natural log-odds.
"""

# The ground that a pixel is compared with, as the sides of square cells.
NEAR_METRES = 35  # a window's radius: enough to average out noise and misregistration
LOCAL_METRES = 180  # reaches about 600 m: across a scar's rim, or into the next field
WIDE_METRES = 720  # reaches about 2.5 km: a landscape, which a season changes as a whole
MARGIN_KM = 3.0  # so that the wide surroundings of a pixel at the area's edge are all read

LEAST_CHANGE = 0.2  # about 5% in the infrared: less is noise, or an older scar
UNTOUCHED_ODDS = -4.5  # of such ground, and the lowest of any: a scar's rim must not swell into it
# Other pixels are weighed in their surroundings if either holds. Elsewhere no time is spent.
WORTH_WEIGHING_ODDS = -1.0  # their own spectrum leaves a fair chance of a burn
WORTH_WEIGHING_SHARE = 0.1  # or so much of the local ground looks burned, as in a patchy fire

UNKNOWN_GAP_DAYS = 32  # two revisits of Landsat
SAME_SEASON_DAYS = 70  # this close to an anniversary, the leaves should be much as they were
LONG_GAP_DAYS = 150  # a season's wind and rain strip the char from open ground

FILTER_STEPS = 20  # they reach 1.4 pixels: past noise, short of a firebreak
PLAIN_CHAR_ODDS = 2.0  # the most that surroundings take off: char is char in a square field too
GROWTH_ODDS = -1.0  # one chance in four: the light rim of a fire, which perimeters take in
CORE_ODDS = 0.0  # a scar is judged by its ground that is likelier burned than not
SEED_ODDS = 0.5  # and a seed is clearly so
SEED_PIXELS = 4  # fewer can be one misregistered edge
BRIDGED_METRES = 450  # Landsat 7's gaps are up to 14 pixels wide
LARGEST_SCAR_HA = 10_000  # size is evidence up to here, but woods and plains are large too

MIN_CONFIDENCE = 0.5  # the default of --min-confidence: a miss is as wrong as a false scar
UNSEEDED_CONFIDENCE = 0.3  # the most for a scar with no seeds, which may be an older one
LISTED_CONFIDENCE = 0.05  # less likely scars would only bury the doubtful ones
SURE_CONFIDENCE = 0.75  # when over DOUBTFUL_SHARE of the area is less sure, it may overstate
DOUBTFUL_SHARE = 0.1

NDVI_ALONE_ODDS = 0.8  # greenness alone is so unsure that even odds would miss most fires
DETECTION_ODDS = 2.0  # half of real scars have a detection; a guessed fifteenth of false ones do
POINT_ODDS = 3.0  # an analyst's point lifts a scar that is barely listed to even odds

MIN_AREA_HA = 1.0  # eleven Landsat pixels, most of them on its rim
MAX_HOLE_HA = 25.0  # agencies draw their perimeters around unburned islands
