-- Reads what a partition holds of a pane, or only what came after a reader's last read.
-- KEYS[2]   the query's index of panes
-- KEYS[3]   the pane's list of partials
-- KEYS[4]   how far its sealer has read it
-- KEYS[5..] its sketches
-- ARGV[2]   the pane's start
-- ARGV[3]   the number of changes that the reader has
-- ARGV[4]   for how many milliseconds to note that the reader follows the pane, or 0
-- ARGV[5]   the size in bytes from which the partials are left for the caller to read; or -1 for no limit
-- Returns   { the number of changes, 1 if the partials are only those after the reader's, partials or nil, sketches }

local count, seen = numberAt(KEYS[2], ARGV[2]), tonumber(ARGV[3])
if ARGV[4] ~= '0' and count > 0 then
  redis.call('SET', KEYS[4], digits(count), 'PX', ARGV[4])
end
if count == seen then
  return { count, 1, {}, {} }
end
-- The first partial may be a merger, so it can never be read as a later change.
local length = redis.call('LLEN', KEYS[3])
local isLater = count > seen and count - seen < length
local sketches = {}
for key = 5, #KEYS do
  sketches[#sketches + 1] = redis.call('GET', KEYS[key]) or ''
end
-- Some hosts forbid MEMORY, and the list is then taken for a small one.
local listBytes = tonumber(redis.pcall('MEMORY', 'USAGE', KEYS[3])) or 0
local maxBytes = tonumber(ARGV[5])
local isLeft = maxBytes >= 0 and listBytes * (isLater and (count - seen) / length or 1) >= maxBytes
local partials = not isLeft and redis.call('LRANGE', KEYS[3], isLater and digits(seen - count) or 0, -1)
return { count, isLater and 1 or 0, partials, sketches }
