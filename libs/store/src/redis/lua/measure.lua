-- Measures the memory that some keys take.
-- KEYS[2..] the keys
-- Returns   their bytes. A key that is missing counts for nothing, as do all where MEMORY is not allowed.

local bytes = 0
for key = 2, #KEYS do
  local usage = redis.pcall('MEMORY', 'USAGE', KEYS[key])
  bytes = bytes + (type(usage) == 'number' and usage or 0)
end
return bytes
