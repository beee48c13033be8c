# Classes that triphone trees may ask a neighbouring phone about, for ARPAbet and TIMIT's 48 phones.
# Case is ignored, and so are phones that a model lacks. Every single phone is a question too.
pause: sil epi cl vcl
vowel: aa ae ah ao aw ax ay eh er ey ih ix iy ow oy uh uw
front-vowel: ae eh ey ih ix iy
central-vowel: ah ax er
back-vowel: aa ao ow uh uw
high-vowel: ih ix iy uh uw
low-vowel: aa ae ao aw ay
diphthong: aw ay ey ow oy
ends-high-front: ay ey iy oy y
starts-high-front: ih ix iy y
ends-rounded: aw ow uw w
starts-rounded: ao ow oy uh uw w
starts-low-back: aa ah ao aw ay
stop: b d dx g k p t
voiced-stop: b d dx g
voiceless-stop: k p t
starts-closed: b ch cl d g jh k p t vcl
fricative: dh f hh s sh th v z zh
voiced-fricative: dh v z zh
weak-fricative: dh f th v
sibilant: ch jh s sh z zh
alveolar-sibilant: s z
nasal: en m n ng
approximant: el l r w y
lateral: el l
rhotic: er r
dark: el l w
labial: b f m p v w
coronal: d dh dx el en l n s t th z
alveolar-closure: d dx en n t
postalveolar: ch jh sh zh
velar: g k ng
voiceless: ch cl epi f hh k p s sh sil t th
sonorant: aa ae ah ao aw ax ay eh el en er ey ih ix iy l m n ng ow oy r uh uw w y
