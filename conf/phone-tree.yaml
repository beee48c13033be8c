# A phonetic tree by manner and place, for ARPAbet and TIMIT's 48 phones. Case is ignored.
silence:
  pause: sil epi
  closure: cl vcl
obstruent:
  stop:
    voiced: b d g dx
    voiceless: p t k
  affricate: ch jh
  fricative:
    sibilant: s z sh zh
    weak: f v th dh hh
sonorant:
  nasal: m n ng en
  approximant:
    liquid: l el r
    glide: w y
  vowel:
    front: iy ih ix eh ey ae
    central: ah ax er
    back: aa ao ow uh uw
    diphthong: aw ay oy
