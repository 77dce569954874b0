-- Reads what a partition holds of a pane, or only what came after a reader's last read.
-- KEYS[2]   the query's index of panes
-- KEYS[3]   the pane's list of partials
-- KEYS[4]   how far its sealer has read it
-- KEYS[5..] its sketches
-- ARGV[2]   the pane's start
-- ARGV[3]   the number of changes that the reader has
-- ARGV[4]   for how many milliseconds to note that the reader follows the pane, or 0
-- Returns   { the number of changes, 1 if the partials are only those after the reader's, partials, sketches }

local count, seen = numberAt(KEYS[2], ARGV[2]), tonumber(ARGV[3])
if ARGV[4] ~= '0' and count > 0 then
  redis.call('SET', KEYS[4], digits(count), 'PX', ARGV[4])
end
if count == seen then
  return { count, 1, {}, {} }
end
-- The first partial may be a merger, so it can never be read as a later change.
local isLater = count > seen and count - seen < redis.call('LLEN', KEYS[3])
local sketches = {}
for key = 5, #KEYS do
  sketches[#sketches + 1] = redis.call('GET', KEYS[key]) or ''
end
return { count, isLater and 1 or 0, redis.call('LRANGE', KEYS[3], isLater and digits(seen - count) or 0, -1), sketches }
