"""What can the layer of 20 above 30 cost, if four moments of a hurricane loss are all that is known?"""

import sharpbounds as sb

# The 30 costliest US hurricanes of 1925-1995, in billions of dollars (Cossette et al., after Pielke and Landsea).
MOMENTS = [11.7499, 317.5154, 15604.47, 986686.4]

for count in range(1, 5):
    risk = sb.Risk(sb.Interval(0, 150), sb.raw_moments(MOMENTS[:count]))
    bounds = risk.bounds(sb.layer(30, 20))
    print(f"{count} moments: {bounds}")

print("\nThe law that costs most:")
print(bounds.maximizer)
print()
print(bounds.certificate().verify())
