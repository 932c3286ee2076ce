"""From a task to a run. `exact` wears real cells out, and `fast` samples their failure times.

scope          what each engine refuses, and the assumptions that a report lists
exact          a real disk on a real medium, write by write
watch          the curves and the page life of a real medium as it wears
fast           a disk's life from the models below
doubts         the cases in which that life may be over 10% off, and so comes with a warning
page_model     the pages of a device, from the next five
ageing         what a code holds on a page as its cells stick
clock          how many writes that takes, measured on a sample page where it depends on the data
spread         how the flips are spread over a page's cells, and when each of those sticks
log_pages      what the log writes on the sample page
fillings       how much the disk puts on a page, under headroom or rewrites
disk_model     the write amplification of uniform and sequential writes, by formula
replay         the write amplification of any other workload, by playing it on log_model
log_model      the disk's map and garbage collector on arrays, with no data
journal_model  its journal
segments       its segments
feed           its input: a workload as arrays
in_place       both engines for a device with no log
zombie         a model of such a device under ZombieXOR, which reuses the rows of dead pages
page           one real page that is rewritten through the real controller
retiring       a code that gives a page up when it cannot hold the payload
"""
